//! xlsx.

use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
use serde_json::json;

use super::Site;

#[test]
fn sheets_are_read_with_their_dates_zeros_and_merged_cells() {
    let (site, mut workbook) = (Site::start(), Workbook::new());
    workbook.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Ask Maya").unwrap();
    let access = workbook.add_worksheet().write_row(0, 0, ["From", "Relation", "To", "Valid until"]).unwrap();
    access.write_row(1, 0, ["user:007", "knows", "user:12"]).unwrap();
    let (end, format) = (ExcelDateTime::from_ymd(2035, 4, 3).unwrap(), Format::new().set_num_format("mm/dd/yy"));
    access.write_with_format(1, 3, &end, &format).unwrap();
    let staff =
        workbook.add_worksheet().write(0, 0, "Staff").unwrap().write_row(2, 1, ["Type", "Id", "Active"]).unwrap();
    staff.merge_range(3, 1, 4, 1, "user", &Format::new()).unwrap();
    staff.write_with_format(3, 2, 7, &Format::new().set_num_format("000")).unwrap().write(3, 3, false).unwrap();
    staff.write(4, 2, 12).unwrap().write(4, 3, 1).unwrap();
    workbook.add_worksheet().set_hidden(true).write_column(0, 0, ["id", "user:hidden"]).unwrap();

    site.file("org.xlsx", workbook.save_to_buffer().unwrap()).import("org.xlsx");
    let expected = json!([
        {"user:007": {"active": false}, "user:12": {"active": true}},
        [{"from": "user:007", "relation": "knows", "to": "user:12", "valid_until": "2035-04-03T00:00:00Z"}],
    ]);
    assert_eq!(site.graph(), expected);
    site.refuses("org.xlsx --sheet Notes", &["no header"]);
}

#[test]
fn an_id_that_excel_has_rounded_is_refused() {
    let (site, mut workbook) = (Site::start(), Workbook::new());
    let sheet = workbook.add_worksheet().write_row(0, 0, ["type", "id"]).unwrap();
    sheet.write(1, 0, "user").unwrap().write(1, 1, 1.234_567_890_123_45e18).unwrap();
    site.file("org.xlsx", workbook.save_to_buffer().unwrap());
    site.refuses("org.xlsx", &["org.xlsx, sheet `Sheet1`, row 2", "15 digits"]);
    site.file("cut.xlsx", &workbook.save_to_buffer().unwrap()[..500]).refuses("cut.xlsx", &["not a readable xlsx"]);
}

#[test]
fn a_number_cell_is_the_same_in_every_locale() {
    let (site, mut workbook) = (Site::start(), Workbook::new());
    let sheet = workbook.add_worksheet().write_row(0, 0, ["type", "id", "name", "a", "b", "c", "typed"]).unwrap();
    sheet.write(1, 0, "user").unwrap().write_row(1, 1, [4.1, 2.5, 1.234, 0.125, 12.5]).unwrap();
    sheet.write(1, 6, "1.234,5").unwrap();
    site.file("org.xlsx", workbook.save_to_buffer().unwrap()).import("org.xlsx --decimal-comma");
    assert_eq!(site.objects()["user:4.1"], json!({"name": "2.5", "a": 1.234, "b": 0.125, "c": 12.5, "typed": 1234.5}));
}

#[test]
fn a_sync_passes_over_no_sheet_unasked() {
    let site = Site::with_objects();
    for (header, is_hidden) in [("Employee", false), ("id", true)] {
        let mut workbook = Workbook::new();
        workbook.add_worksheet().write_column(0, 0, ["id", "user:a"]).unwrap();
        workbook.add_worksheet().set_hidden(is_hidden).write_column(0, 0, [header, "user:b"]).unwrap();
        site.file("org.xlsx", workbook.save_to_buffer().unwrap()).refuses("org.xlsx --sync", &["`Sheet2`", "--sheet"]);
    }
    assert!(site.import("org.xlsx --sync --sheet Sheet1").contains("removed  user:b"));
}
